name: plating-rigol
description: An example bench with a Rigol DP832. Copy it, and put in your own addresses and limits.
instruments:
  source:
    driver: rigol-dp800
    address: TCPIP::rigol.invalid::5555::SOCKET # its host name or IP address
    model: DP832
    channel: 1
    limits: {current: 1 A, voltage: 12 V}

name: plating-2450
description: An example bench with a Keithley 2450. Copy it, and put in your own addresses and limits.
instruments:
  source:
    driver: keithley-2450
    address: TCPIP::keithley.invalid::5025::SOCKET # its host name or IP address
    limits: {current: 1 A, voltage: 12 V}

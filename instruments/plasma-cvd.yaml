name: plasma-cvd
description: An example bench with a SCPI plasma controller. Copy it, and put in your own addresses and limits.
instruments:
  furnace:
    driver: eurotherm-3200
    address: /dev/ttyUSB0 # or COM3
    limits: {temperature: 1000 degC, ramp_rate: 20 degC/min}
  chamber:
    driver: scpi
    address: TCPIP::chamber.invalid::5025::SOCKET # its host name or IP address
    profile: profiles/plasma-chamber

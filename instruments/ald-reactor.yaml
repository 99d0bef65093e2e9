name: ald-reactor
description: An example bench with valves on a Modbus module. Copy it, and put in your own addresses and limits.
instruments:
  furnace:
    driver: eurotherm-3200
    address: /dev/ttyUSB0 # or COM3
    limits: {temperature: 300 degC, ramp_rate: 10 degC/min}
  gas:
    driver: alicat
    address: /dev/ttyUSB1 # or COM4
  valves:
    driver: modbus
    address: /dev/ttyUSB2 # or COM5
    profile: profiles/ald-valves

name: sintering
description: An example sintering bench. Copy it, and put in your own addresses and limits.
instruments:
  furnace:
    driver: eurotherm-3200
    address: /dev/ttyUSB2 # or COM5
    unit: 1
    limits: {temperature: 1000 degC, ramp_rate: 10 degC/min}
  gas:
    driver: alicat
    address: /dev/ttyUSB3 # or COM6
    full_scale: 500 sccm

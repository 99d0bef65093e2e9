name: sintering-yudian
description: An example bench with a Yudian controller and a rotameter. Copy it, and put in your own addresses and limits.
instruments:
  furnace:
    driver: yudian-aibus
    address: /dev/ttyUSB0 # or COM3
    limits: {temperature: 1000 degC, ramp_rate: 10 degC/min}
  gas:
    driver: operator # so nothing notices an empty cylinder

name: plating-korad
description: An example bench with a Korad KA3005P. Copy it, and put in your own addresses and limits.
instruments:
  source:
    driver: korad-ka3005p
    address: /dev/ttyACM0 # or COM3
    limits: {current: 1 A, voltage: 12 V}

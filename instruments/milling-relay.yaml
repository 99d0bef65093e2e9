name: milling-relay
description: An example bench with a mill on a USB relay. Copy it, and put in your own addresses and limits.
instruments:
  mill:
    driver: lcus-relay
    address: /dev/ttyUSB0 # or COM3
    speed: 700 rpm # what the mill's own dial is set to

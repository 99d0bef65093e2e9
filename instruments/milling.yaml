name: milling
description: An example milling bench. Copy it, and put in your own address, factor and limit.
instruments:
  mill:
    driver: delta-vfd-e
    address: /dev/ttyUSB1 # or COM4; give the drive a line of its own
    rpm_per_hz: 14 # an example only: measure yours with a tachometer
    limits: {speed: 700 rpm} # from the mill's nameplate

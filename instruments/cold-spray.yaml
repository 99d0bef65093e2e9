name: cold-spray
description: An example bench with a spray rig on a Modbus module. Copy it, and put in your own addresses and limits.
instruments:
  spray:
    driver: modbus
    address: /dev/ttyUSB0 # or COM3
    profile: profiles/spray-rig

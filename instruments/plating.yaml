name: plating
description: An example plating bench. Copy it, and put in your own address and limits.
instruments:
  source:
    driver: keithley-2400
    address: ASRL/dev/ttyUSB0::INSTR # or ASRL3::INSTR for COM3, or GPIB0::24::INSTR
    terminator: CR # as set on its front panel; leave this line out for GPIB
    limits: {current: 1 A, voltage: 12 V}

description: An example for a cold-spray rig. The registers are made up; put in your module's.
channels: # they are made safe in this order
  powder_feed: {unit: L/min, min: 0 L/min, max: 50 L/min, register: 0, type: uint16, scale: 0.1, safe: 0 L/min}
  traverse: {unit: mm/s, min: -100 mm/s, max: 100 mm/s, register: 1, type: int16, scale: 0.1, safe: 0 mm/s}
  air_heater: {unit: degC, min: 0 degC, max: 500 degC, register: 2, type: int16, scale: 0.1, safe: 0 degC}
  air: # left flowing, to cool the heater
    {unit: bar, min: 0 bar, max: 10 bar, register: 3, type: uint16, scale: 0.01, safe: keep}
  air_temperature:
    unit: degC
    register: 0
    input: yes
    type: int16
    scale: 0.1
    invalid: [32767]
    simulate: {idle: 25 degC, follows: air_heater, lag: 30 s}

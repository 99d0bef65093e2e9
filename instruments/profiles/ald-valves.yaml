description: An example for an ALD reactor. The registers are made up; put in your module's.
channels:
  tma_valve: {register: 0, type: coil, safe: closed}
  ticl4_valve: {register: 1, type: coil, safe: closed}
  water_valve: {register: 2, type: coil, safe: closed}
  pump: {register: 3, type: coil, safe: keep}
  pressure:
    unit: Torr
    register: 0
    input: yes
    type: float32
    min: 0 Torr
    max: 1000 Torr
    simulate: {idle: 760 Torr, follows: pump, active: 0.9 Torr, lag: 15 s}

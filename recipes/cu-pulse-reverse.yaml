name: cu-pulse-reverse
description: Pulse-reverse copper plating. Its net charge subtracts the stripping pulses.
source: No publication; the values are a starting point. The bath is that of Rishi (2021).
parameters:
  area: {default: 1 cm2, description: The area left bare by the tape}
  forward: {default: 80 mA/cm2, min: 1 mA/cm2, description: The plating pulse, assumed: yes}
  forward_time: {default: 2 s, assumed: yes}
  reverse: {default: -100 mA/cm2, max: -1 mA/cm2, description: The stripping pulse, assumed: yes}
  reverse_time: {default: 0.4 s, assumed: yes}
  cycles: {default: 500, type: count, min: 1, assumed: yes}
  voltage_limit: {default: 10 V, assumed: yes}
cell:
  metal: Cu
  area: $area
  voltage_limit: $voltage_limit
steps:
  - include: parts/copper-bath
  - include: parts/prepare-chip
  - repeat:
      times: $cycles
      steps:
        - deposit: {name: plate, current_density: $forward, duration: $forward_time}
        - deposit: {name: strip, current_density: $reverse, duration: $reverse_time}
  - include: parts/finish-chip

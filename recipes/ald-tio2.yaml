name: ald-tio2
description: 22 nm by atomic layer deposition, as 6 nm of Al2O3 and then 16 nm of TiO2
source: Dai et al. (2018), supplement, S1
example_bench: ald-reactor
parameters:
  seed_cycles: {default: 50, type: count, min: 1, description: "Of TMA and water, 0.12 nm each"}
  cycles: {default: 320, type: count, min: 1, description: "Of TiCl4 and water, 0.05 nm each"}
  pulse: {default: 1 s, description: Of each precursor, assumed: yes}
  purge: {default: 20 s, description: After each pulse, assumed: yes}
  carrier: {default: 100 sccm, description: The flow of nitrogen, assumed: yes}
  ramp_rate: {default: 5 degC/min, assumed: yes}
  settle: {default: 20 min, description: At 150 degC before the first pulse, assumed: yes}
  unload_below: {default: 80 degC, assumed: yes}
steps:
  - manual: >-
      Load the sample and close the reactor. Check the precursors, and the exhaust's trap:
      TMA burns in air, and TiCl4 makes HCl.
  - set: {channel: pump, to: on}
  - gas: {species: N2, flow: $carrier}
  - wait: {name: to 0.9 Torr, until: {channel: pressure, below: 0.95 Torr}, timeout: 30 min}
  - ramp: {to: 150 degC, rate: $ramp_rate}
  - hold: $settle
  - repeat:
      times: $seed_cycles
      steps:
        - include: {recipe: parts/ald-cycle, with: {valve: tma_valve, pulse: $pulse, purge: $purge}}
  - repeat:
      times: $cycles
      steps:
        - include: {recipe: parts/ald-cycle, with: {valve: ticl4_valve, pulse: $pulse, purge: $purge}}
  - cool: {below: $unload_below}
  - gas: {species: N2, flow: 0 sccm}
  - set: {channel: pump, to: off}
  - manual:
      do: Vent the reactor, take the sample out, and measure the film.
      record: {film_thickness: nm}

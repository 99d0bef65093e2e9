description: Binder burn-off and sintering under helium
source: Rishi (2021), section 4.3.1.1
parameters:
  ramp_rate:
  flow:
  purge:
  gas_off:
steps:
  - gas: {species: He, flow: $flow, purge: $purge}
  - ramp: {to: 450 degC, rate: $ramp_rate}
  - hold: {name: binder burn-off, duration: 30 min}
  - ramp: {to: 800 degC, rate: $ramp_rate}
  - hold: {name: sinter, duration: 1 h}
  - cool: {below: $gas_off}
  - gas: {species: He, flow: 0 sccm}

description: One ALD cycle, of a metal precursor and then water
parameters:
  valve:
  pulse:
  purge:
steps:
  - set: {channel: $valve, to: open}
  - wait: $pulse
  - set: {channel: $valve, to: closed}
  - wait: $purge
  - set: {channel: water_valve, to: open}
  - wait: $pulse
  - set: {channel: water_valve, to: closed}
  - wait: $purge

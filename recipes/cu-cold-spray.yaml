name: cu-cold-spray
description: Lines of copper, sprayed supersonically through a mask
source: Jo et al. (2017), section 2.2
example_bench: cold-spray
parameters:
  lines: {default: 20, choices: [5, 10, 20, 30, 40], description: The slits in the mask}
  pass_time:
    default: 2 s
    description: At 35 mm/s, enough to cross the 50 mm mask with a margin
    assumed: yes
  air_off_below: {default: 60 degC, description: The air flows until the heater is this cool, assumed: yes}
steps:
  - manual:
      do: >-
        Load the feeder with 1 um copper powder. Fix the mask of $lines lines to the substrate,
        and set the nozzle 55 mm from it, at the start of a pass.
      record: {stand_off: mm}
  - set: {channel: air, to: 6 bar}
  - set: {channel: air_heater, to: 320 degC}
  - wait: {name: to 320 degC, until: {channel: air_temperature, above: 318 degC}, timeout: 20 min}
  - set: {channel: powder_feed, to: 25 L/min}
  - set: {name: first pass, channel: traverse, to: 35 mm/s}
  - wait: $pass_time
  - set: {name: second pass, channel: traverse, to: -35 mm/s}
  - wait: $pass_time
  - set: {channel: traverse, to: 0 mm/s}
  - set: {channel: powder_feed, to: 0 L/min}
  - set: {channel: air_heater, to: 0 degC}
  - wait: {until: {channel: air_temperature, below: $air_off_below}, timeout: 30 min}
  - set: {channel: air, to: 0 bar}
  - manual:
      do: Take the mask off, and measure the lines.
      record: {line_height: um}

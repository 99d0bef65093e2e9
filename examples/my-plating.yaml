# yaml-language-server: $schema=../recipe.schema.json
format: 1
name: my-plating
description: A starting point. Try `fabctl check my-plating`, then `fabctl run my-plating --sim`.
parameters:
  area: 1 cm2
  thickness: {default: 10 um, min: 1 um, max: 200 um, description: As solid copper}
cell:
  metal: Cu
  area: $area
  voltage_limit: 10 V
steps:
  - manual: {do: Clean and weigh the chip., record: {mass_before: g}}
  - manual: Mount the chip. Connect the anode to + and the chip to -.
  - deposit: {current_density: 40 mA/cm2, thickness: $thickness}
  - manual: {do: "Rinse, dry and weigh the chip.", record: {mass_after: g}}

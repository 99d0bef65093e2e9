name: cu-3step
description: Porous copper, one pulse between bonding layers
source: Rishi (2021), section 4.2.1
parameters:
  area: {default: 1 cm2, description: The area left bare by the tape}
  pulse:
    default: 400 mA/cm2
    min: 100 mA/cm2
    max: 800 mA/cm2
    description: The current density at which hydrogen bubbles template the pores
  voltage_limit:
    default: 10 V
    description: The most that the source may apply; no cell voltage is published
    assumed: yes
  efficiency:
    default: 100 %
    max: 100 %
    description: The share of the current that deposits metal; weigh the chip to find it
    assumed: yes
cell:
  metal: Cu
  area: $area
  voltage_limit: $voltage_limit
  efficiency: $efficiency
steps:
  - include: parts/copper-bath
  - include: parts/prepare-chip
  - deposit: {name: bond, current_density: 40 mA/cm2, duration: 2500 s}
  - deposit: {name: pores, current_density: $pulse, duration: 15 s}
  - deposit: {name: bond, current_density: 40 mA/cm2, duration: 2500 s}
  - include: parts/finish-chip

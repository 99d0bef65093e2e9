name: gnp-cu-2step
description: Porous copper with graphene nanoplatelets (GNP), one pulse and a bonding layer
source: Rishi (2021), section 4.1.1
parameters:
  area: {default: 1 cm2, description: The area left bare by the tape}
  gnp:
    default: 2 %
    min: 0 %
    max: 10 %
    description: GNP in the bath, w/v; published at 0.25, 0.5, 1, 1.5, 2 and 2.5 %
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
  - manual: Add $gnp w/v of GNP to the bath, and sonicate it for 45 min.
  - include: parts/prepare-chip
  - deposit: {name: pores, current_density: $pulse, duration: 15 s}
  - deposit: {name: bond, current_density: 40 mA/cm2, duration: 2500 s}
  - include: parts/finish-chip

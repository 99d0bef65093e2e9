name: copper-chip
description: A copper chip with three thermocouples, 1.5, 4.5 and 7.5 mm below its surface
source: Rishi (2021), sections 3.1.2 to 3.1.4
method: three-point
conductivity: 391 +/- 9 W/mK
# The paper's text, table and percentages disagree on the length errors; its percentages fit 0.1 mm.
spacing: 3 +/- 0.1 mm
thermocouples:
  T1: {depth: 1.5 +/- 0.1 mm, bias: 0.16 K, precision: 0.1 K}
  T2: {bias: 0.40 K, precision: 0.1 K}
  T3: {bias: 0.25 K, precision: 0.1 K}
saturation: 100 +/- 0.1 degC # the error is an assumption
unit: degC

name: cnt-on-silicon
description: A record of carbon nanotubes grown on silicon at an outside lab
source: Glenn (2009), chapter II, which gives no growth conditions
example_bench: by-hand
steps:
  - manual:
      do: Deposit 5 nm of iron on the wafer, as the catalyst.
      record: {iron: nm}
  - manual:
      do: Send the wafer out for CVD growth. Confirm when it is back, with what the lab reports.
      record: {grown_by: text, growth_conditions: text}
  - manual:
      do: Measure the tubes. The published ones were 8 to 16 nm wide, and 10 to 15 um tall.
      record: {tube_diameter: nm, tube_height: um}

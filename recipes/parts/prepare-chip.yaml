description: Preparing and mounting a chip for plating
source: Rishi (2021), section 4.1.1; the weighing is added, to find the real efficiency
steps:
  - manual:
      do: >-
        Mask the chip with Kapton tape, leaving the area to plate bare. Clean it with IPA
        and distilled water, dry it and weigh it.
      record: {mass_before: g}
  - manual: >-
      Mount the chip in the bath, 3 mm from the copper anode. Connect the anode to + (HI)
      and the chip to - (LO); on a potentiostat, the chip to WE.

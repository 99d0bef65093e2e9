description: Mixing the acid copper sulphate bath
source: Rishi (2021), section 4.1.1
steps:
  - manual:
      do: >-
        Mix the bath: 5.85 g of CuSO4 in 20 mL of distilled water, then 3.14 mL of H2SO4,
        then 20 mL more water. Mind the salt: that is 0.85 M if it is anhydrous, but only
        0.54 M if it is the blue pentahydrate. The paper says both 0.8 M and pentahydrate.
      record: {copper_salt: text}

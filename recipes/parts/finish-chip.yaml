description: Taking a plated chip out of the bath
source: Rishi (2021), section 4.1.1; the weighing is added, to find the real efficiency
steps:
  - manual:
      do: >-
        Take the chip out, rinse it, dry it and weigh it with its tape still on.
        Then do the ASTM D3359 tape test.
      record: {mass_after: g, tape_test: text}

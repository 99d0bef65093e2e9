name: by-hand
description: A bench with no ports. fabctl keeps the time, prompts for each action, and logs it.
instruments:
  source: {driver: operator}
  mill: {driver: operator}
  furnace: {driver: operator}
  gas: {driver: operator}

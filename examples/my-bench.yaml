format: 1
name: my-bench
description: Put in your own instruments, then run `fabctl bench check my-bench`.
instruments:
  source:
    driver: operator # fabctl prompts you to work it by hand; or, for one with a port:
    # driver: keithley-2450
    # address: TCPIP::HOST::5025::SOCKET
    limits: {current: 1 A, voltage: 12 V}

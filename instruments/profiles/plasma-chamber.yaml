description: An example for a plasma CVD chamber. The commands are made up; put in your controller's.
channels: # they are made safe in this order
  plasma: {unit: W, min: 0 W, max: 1500 W, read: "POW?", write: "POW {value}", safe: 0 W}
  # Nitrogen comes on before the process gases stop, so that a hot sample is never left without.
  nitrogen: {unit: sccm, min: 0 sccm, max: 200 sccm, read: "FLOW1?", write: "FLOW1 {value}", safe: 50 sccm}
  methane: {unit: sccm, min: 0 sccm, max: 50 sccm, read: "FLOW3?", write: "FLOW3 {value}", safe: 0 sccm}
  hydrogen: {unit: sccm, min: 0 sccm, max: 200 sccm, read: "FLOW2?", write: "FLOW2 {value}", safe: 0 sccm}
  pump_to: # the throttle valve's setpoint; 0 stops the pump
    {unit: Torr, min: 0 Torr, max: 100 Torr, read: "PRES:SET?", write: "PRES:SET {value}", safe: keep}
  pressure:
    unit: Torr
    read: "MEAS:PRES?"
    simulate: {idle: 760 Torr, follows: pump_to, lag: 20 s}

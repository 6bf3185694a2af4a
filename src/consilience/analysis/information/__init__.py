"""The value of information in a fitted model: EVPPI, and the EVSI of proposed and repeated studies."""

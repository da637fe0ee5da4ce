"""The two processes of `halfpel latency`, and how their figures are shown."""

"""What UHI, the protocol of histograms, leaves open: the meaning of axes, and ROOT's ways."""

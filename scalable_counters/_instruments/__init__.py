"""Counters, gauges and histograms, in a pool or not."""

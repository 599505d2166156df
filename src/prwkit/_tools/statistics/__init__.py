"""From two samples to their laws: scores, relabellings, tests, the interval and the noise floor."""

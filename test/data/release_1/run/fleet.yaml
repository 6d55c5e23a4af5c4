anchors: {'a': [0, 0], 'b': [6, 0], 'c': [3, 6]}
followers: [r1]
score_after_s: 2
protocol: accelerated
rate_hz: 10

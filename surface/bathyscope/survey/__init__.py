"""What the dive has photographed, and what to do next: views, alerts, guidance, markers and the drawn area.

A *view* is a frame that shows the ground from somewhere new. Its *span* is the short side of the ground in view, and
most distances here are multiples of it, so that they hold at any range and without a metric scale. Sub-map 0 is the
*main map*; the public results and the stored files call a sub-map a `segment`.
"""

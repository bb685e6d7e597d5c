# `auto`, and as one more member the pretrained Chronos-2 (Ansari et al. 2025).
# It needs the extra `pretrained`, and downloads the weights once.
extends: auto
model:
  members: [chronos-2]
search:
  structure:
    members: [drifting, pooled, lagless]

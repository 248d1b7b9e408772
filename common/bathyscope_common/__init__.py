"""What the Pis and the surface share: wire messages, rig settings, image quality and the frame store."""

"""The control loop and all that keeps a running test safe."""

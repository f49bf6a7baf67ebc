"""What leaves the workspace: portable harnesses, bug reports, and projects for OSS-Fuzz and ClusterFuzzLite."""

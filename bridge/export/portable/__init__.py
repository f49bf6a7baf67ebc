"""Plain libFuzzer targets for the project's own tree, with all that builds and replays them."""

"""CmdStan: finding it, installing it, compiling with it and running it."""

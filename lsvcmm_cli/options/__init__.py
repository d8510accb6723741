"""Settings, their converters, and TOML configs."""

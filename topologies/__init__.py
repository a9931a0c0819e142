"""The example networks that ship with Stackweave."""

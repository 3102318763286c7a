"""Methods about the machine that a Lite or desktop page expects to run on."""

"""Why a plant gives what it gives, in the user's terms."""

"""All that opens what earlier releases stored or imported. It is loaded only when that is met."""

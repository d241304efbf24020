"""The checks of `tollhouse doctor`. They send no mail and migrate nothing."""

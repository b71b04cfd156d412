/* The nRF52840's memory. build.rs gives `_image_start` and `_settings`, and docs/firmware.md explains the layout. */

MEMORY
{
  FLASH        : ORIGIN = _image_start, LENGTH = 256K
  SECOND_IMAGE : ORIGIN = 0x00067000, LENGTH = 256K
  ARCHIVE      : ORIGIN = 0x000A7000, LENGTH = 220K
  SETTINGS     : ORIGIN = _settings, LENGTH = 8K

  /* The stack is lowest, so that an overflow faults and spoils no data. */
  STACK        : ORIGIN = 0x20000000, LENGTH = 24K
  RAM          : ORIGIN = 0x20006000, LENGTH = 232K
}

/* chip/flash.rs knows its length. */
_archive = ORIGIN(ARCHIVE);
_stack_end = ORIGIN(STACK);
_stack_start = ORIGIN(STACK) + LENGTH(STACK);
/* The heap starts at `__sheap`, behind the statics. */
__eheap = ORIGIN(RAM) + LENGTH(RAM);

ASSERT(ORIGIN(FLASH) + LENGTH(FLASH) <= ORIGIN(SECOND_IMAGE), "the image's room runs into the second image's");

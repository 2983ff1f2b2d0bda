/* Commands that the build and the shells run. They answer from the tables of commands, flags and
 * settings, so that manual pages and completion cannot differ from the program. */
#pragma once

#include "src/cli/cli.h"

/* Prints a page, with the lines "; options", "; commands" and "; settings" filled in. */
MUST_CHECK enum status run_manual(struct cli *cli);

/* The operands are the words after `kith`, up to the one being typed, which may be empty. Prints a
 * line that says what fits there: "files", "folders" or "words". Each of the words follows on a
 * line of its own, perhaps with a tab and its meaning. Calls no partner. */
MUST_CHECK enum status run_complete(struct cli *cli);

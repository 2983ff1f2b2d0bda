/* Disk space that is set aside in an owner's folder. Deleting takes a commit, and a commit takes
 * space, so without it an owner could free nothing once others have filled the host's disk.
 * Where the file system cannot do this, there is none. `dir` is the owner's folder. */
#pragma once

#include "proto/survey.h"

/* Sets aside what suits that usage, if the disk can spare it. */
void ballast_load(const struct env *env, int dir, const struct usage *usage);
/* Gives it back if the disk is all but full. Call it before writing what frees space. */
void ballast_drop_if_tight(int dir);

/* The command line of a child that is Kith itself. */
#include "src/daemon/self.h"

void self_command(const char *program, const char *home_path, const char *words,
                  struct strings *out)
{
    strings_add(out, program);
    strings_add(out, "--home");
    strings_add(out, home_path);
    strings_split(out, words, " ");
}

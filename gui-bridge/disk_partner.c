/* The partner is named after the disk, as far as the rules for names allow. */
#include "gui-bridge/disk_partner.h"

#include "gui-bridge/words.h"

#include <sys/stat.h>

enum {
    STEM_BYTES_MAX = 40
};

char *disk_partner_folder(const char *disk)
{
    return g_build_filename(disk, "Kith backup", NULL);
}

static char *stem_of(const char *disk)
{
    g_autofree char *last = g_path_get_basename(disk);
    g_autofree char *shown = words_name(last);
    char *stem = g_strdelimit(g_strdelimit(shown, "[", '('), "]", ')');

    stem += strspn(stem, "- ");
    while (strlen(stem) > STEM_BYTES_MAX)
        *g_utf8_prev_char(stem + strlen(stem)) = '\0';
    return g_strdup(*g_strchomp(stem) ? stem : _("Disk"));
}

static bool is_taken(const char *name, const json_t *partners)
{
    for (size_t i = 0; i < json_array_size(partners); i++)
        if (field_is(json_array_get(partners, i), "name", name))
            return true;
    return false;
}

json_t *disk_partner_params(const char *disk, const json_t *partners)
{
    g_autofree char *stem = stem_of(disk);
    g_autofree char *folder = disk_partner_folder(disk);
    g_autoptr(GString) name = g_string_new(stem);

    for (int number = 2; is_taken(name->str, partners); number++)
        g_string_printf(name, "%s %d", stem, number);
    return json_pack("{ss so}", "partner", name->str, "path", field_of_path(folder));
}

bool disk_partner_is_own(const char *disk)
{
    struct stat theirs, ours;

    return stat(disk, &theirs) == 0 && stat(g_get_home_dir(), &ours) == 0 &&
           theirs.st_dev == ours.st_dev;
}

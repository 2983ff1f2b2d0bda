/* `kith init` and `kith recover`. */
#include "src/daemon/setup.h"

#include "base/file.h"
#include "base/path.h"
#include "proto/code.h"
#include "src/daemon/buckets.h"
#include "src/daemon/hosted.h"
#include "src/daemon/job_edit.h"
#include "store/disk/disk.h"
#include "store/disk/kit.h"
#include "store/partner/bucket.h"
#include "store/partner/folder.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SETTINGS_HEADING "# Kith's settings. `kith config list` shows all that there are.\n"

static enum status apply_options(const struct setup_options *options, struct buffer *text)
{
    struct buffer addresses = {0};
    char *shelf = NULL;
    enum status st = options->shelf ? path_absolute(options->shelf, &shelf) : ST_OK;

    strings_join(&options->addresses, ", ", &addresses);
    if (st == ST_OK && options->name)
        st = settings_set(text, "node.name", options->name);
    if (st == ST_OK && options->listen)
        st = settings_set(text, "node.listen", options->listen);
    /* An old address went with the old listener. */
    if (st == ST_OK && (options->listen || addresses.size))
        st = settings_set(text, "node.address", addresses.size ? buffer_text(&addresses) : NULL);
    if (st == ST_OK && options->proxy)
        st = settings_set(text, "node.proxy", options->proxy);
    if (st == ST_OK && options->offer)
        st = settings_set(text, "shelf.offer", options->offer);
    if (st == ST_OK && shelf)
        st = settings_set(text, "shelf.path", shelf);
    buffer_free(&addresses);
    free(shelf);
    return st;
}

static enum status take_text(void *wanted, struct buffer *text)
{
    buffer_set(text, buffer_bytes(wanted));
    return ST_OK;
}

/* A shelf that the old settings name may be on a disk that is only unmounted, so it is not made. */
static enum status furnish(struct home *home, const struct setup_options *options,
                           struct buffer *settings)
{
    enum status st = home_edit_settings(home, take_text, settings);
    bool made;

    if (st == ST_OK && (options->shelf || !*home->settings.shelf))
        st = hosted_make_shelf(home, &made);
    return st == ST_OK ? home_complete(home) : st;
}

static enum status hand_over(enum status st, struct home **home)
{
    if (st != ST_OK) {
        home_close(*home);
        *home = NULL;
    }
    return st;
}

enum status setup_init(const struct env *env, const char *path, const struct setup_options *options,
                       struct home **out)
{
    char host[NAME_BYTES_MAX + 1] = "";
    struct buffer settings = {0};
    enum status st = ST_OK;

    *out = NULL;
    buffer_add_text(&settings, SETTINGS_HEADING);
    if (gethostname(host, NAME_BYTES_MAX) == 0 && name_check(host) == ST_OK)
        st = settings_set(&settings, "node.name", host);
    if (st == ST_OK)
        st = apply_options(options, &settings);
    if (st == ST_OK)
        st = home_prepare(env, path, NULL, out);
    if (st == ST_OK)
        st = furnish(*out, options, &settings);
    buffer_free(&settings);
    return hand_over(st, out);
}

struct leads {
    const struct home *home;
    struct kit kit;                 /* The kit's partners, and those given with --from. */
    struct kit pointed;             /* Only those given with --from. */
    struct credentials credentials; /* The user's, which are tried on each of the kit's buckets. */
};

static enum status follow(struct leads *leads, const char *from)
{
    const struct home *home = leads->home;
    const struct public_key *owner = &home->identity.public_key;
    bool is_url = strstr(from, "://") != NULL;
    bool is_folder = access(from, F_OK) == 0 || !code_is_kind("contact", from);
    struct card card = is_url ? (struct card){.name = "bucket"} : (struct card){.name = "disk"};
    enum status st = is_url      ? bucket_partner_find(home->env, &home->uplink, from,
                                                       &leads->credentials, owner, &card)
                     : is_folder ? folder_partner_find(from, owner, &card)
                                 : contact_decode(from, &card);

    if (st == ST_MISSING && is_url)
        st = fail(ST_USAGE, "the bucket at %s has no backup for this key", from);
    else if (st == ST_MISSING)
        st = fail(ST_USAGE,
                  "--from %s is neither a contact nor a folder partner with this key's backup; a "
                  "friend's export is for `kith restore --disk`",
                  from);
    if (st == ST_OK) {
        kit_add(&leads->kit, &card);
        kit_add(&leads->pointed, &card);
    }
    card_free(&card);
    return st;
}

static enum status read_kit(const char *file, struct kit *out)
{
    struct buffer text = {0};
    enum status st = text_load(AT_FDCWD, file, KIT_BYTES_MAX, &text);

    if (st == ST_OK)
        st = kit_parse(buffer_text(&text), out);
    buffer_wipe(&text);
    return st == ST_OK || st == ST_INTERRUPTED ? st : ST_USAGE;
}

static enum status take_leads(void *context, struct roster *roster)
{
    struct leads *leads = context;

    buckets_lend(&leads->kit.roster, &leads->credentials);
    roster_merge(roster, &leads->kit.roster);
    return roster->count ? ST_OK
                         : fail(ST_USAGE, "the kit names no partner; give --from and a partner's "
                                          "`kith contact` line, or a disk's folder");
}

/* Where the user says that a partner is outranks where the roots say that it was. A lead that no
 * root confirms stays without terms, since its pairing may be newer than every root found. */
static enum status settle_leads(void *context, struct roster *roster)
{
    const struct leads *leads = context;

    for (size_t i = 0; i < leads->pointed.roster.count; i++) {
        const struct card *card = &leads->pointed.roster.members[i].card;
        struct member *member = roster_find(roster, &card->key);

        if (!member || !member->revision)
            continue;
        strings_free(&member->card.routes);
        strings_add_all(&member->card.routes, &card->routes);
        member_revise(member, leads->home->env);
    }
    buckets_renew(leads->home, roster, &leads->credentials);
    return ST_OK;
}

/* Jobs come back paused: on a machine whose files are not back yet, they would back up nothing, and
 * after a break-in their commands may not be the user's. */
static enum status revise_settings(const struct env *env, const struct setup_options *options,
                                   struct buffer *text)
{
    struct settings trial = {0};
    enum status st = settings_parse(buffer_text(text), &trial);

    settings_free(&trial);
    if (st == ST_OK)
        st = jobs_pause_all(text);
    if (st != ST_OK) {
        env_note(env, NOTE_WARNING,
                 "starting from the default settings, since the old ones cannot be used: %s",
                 status_text());
        buffer_set(text, bytes_of_text(SETTINGS_HEADING));
    }
    return apply_options(options, text);
}

static enum status discover(struct home *home, const struct recovery *recovery, struct leads *leads,
                            struct buffer *settings)
{
    struct disk *disk = NULL;
    enum status st =
        credentials_load(recovery->credentials_file, recovery->region, &leads->credentials);

    /* The environment may be set up for something else, and the roots bring their own. */
    if (st != ST_OK && !recovery->credentials_file) {
        env_note(home->env, NOTE_DETAIL, "%s", status_text());
        st = ST_OK;
    }
    leads->home = home;
    for (size_t i = 0; st == ST_OK && i < recovery->from.count; i++)
        st = follow(leads, recovery->from.items[i]);
    if (st == ST_OK && recovery->as_of_ms)
        st = home_set_as_of(home, recovery->as_of_ms);
    if (st == ST_OK)
        st = home_edit_roster(home, take_leads, leads);
    if (st == ST_OK)
        st = disk_open(home, NULL, &disk);
    if (st == ST_OK)
        st = disk_discover(disk, settings);
    disk_close(disk);
    return st == ST_OK ? home_edit_roster(home, settle_leads, leads) : st;
}

enum status setup_recover(const struct env *env, const char *path,
                          const struct setup_options *options, const struct recovery *recovery,
                          struct home **out)
{
    struct leads leads = {0};
    struct buffer settings = {0};
    enum status st = apply_options(options, &settings);

    *out = NULL;
    if (st == ST_OK)
        st = read_kit(recovery->kit_file, &leads.kit);
    if (st == ST_OK)
        st = home_prepare(env, path, &leads.kit.master, out);
    if (st == ST_OK) /* These serve until the old ones are found. */
        st = home_edit_settings(*out, take_text, &settings);
    if (st == ST_OK)
        st = kit_remember(*out, &leads.kit.roster);
    if (st == ST_OK)
        st = discover(*out, recovery, &leads, &settings);
    if (st == ST_OK)
        st = revise_settings(env, options, &settings);
    if (st == ST_OK)
        st = furnish(*out, options, &settings);
    kit_free(&leads.kit);
    kit_free(&leads.pointed);
    buffer_free(&settings);
    return hand_over(st, out);
}

/* The forms only gather. The daemon judges what is in them. */
#include "gui-bridge/setup_forms.h"

#include "gui-bridge/chooser.h"
#include "gui-bridge/disk_partner.h"
#include "gui-bridge/kit_file.h"
#include "gui-bridge/outcome.h"
#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

enum {
    KIT_PIXELS = 130,
    OFFER_DIVISOR = 5 /* Of the free space, so that a few friends fit. */
};

struct init_form {
    struct client *client;
    GtkWidget *name, *space, *room;
    bool has_suggested;
};

struct recover_form {
    GtkWidget *typed, *outcome, *contact;
    char *loaded; /* The file that was opened since anything was typed. */
};

static void refresh_init(void *data)
{
    struct init_form *form = data;
    gint64 free_bytes = field_number(client_state(form->client), "free_bytes");
    g_autofree char *size = words_size(free_bytes);
    g_autofree char *room = g_strdup_printf(_("This disk has %s free. Friends use the space only "
                                              "as they need it, and you can give each "
                                              "a different amount."),
                                            size);

    if (!free_bytes)
        return;
    ui_set_text(form->room, room);
    if (!form->has_suggested)
        ui_set_space(form->space, MIN(ui_space_bytes(form->space), free_bytes / OFFER_DIVISOR));
    form->has_suggested = true;
}

GtkWidget *setup_init_form(struct client *client)
{
    struct init_form *form = g_new0(struct init_form, 1);

    form->client = client;
    form->name = g_object_new(GTK_TYPE_ENTRY, "text", g_get_user_name(), "activates-default", TRUE,
                              "width-chars", 24, NULL);
    form->space = ui_space();
    form->room = ui_text("", "kith-quiet");
    client_watch(client, refresh_init, form);

    GtkWidget *name =
        ui_column(UI_GAP_SMALL, ui_field(_("Your n_ame"), form->name),
                  ui_text(_("This is what your friends will see."), "kith-quiet"), NULL);
    GtkWidget *space =
        ui_column(UI_GAP_SMALL, ui_space_field(_("Space to _give each friend"), form->space),
                  form->room, NULL);

    return ui_owning(ui_column(UI_GAP, ui_card(NULL, name), ui_card(NULL, space), NULL), form,
                     g_free);
}

static char *trimmed_text(GtkWidget *entry)
{
    return g_strstrip(g_strdup(gtk_entry_get_text(GTK_ENTRY(entry))));
}

json_t *setup_init_params(GtkWidget *form)
{
    const struct init_form *parts = ui_owned(form);
    g_autofree char *name = trimmed_text(parts->name);

    return json_pack("{ss sI}", "name", name, "offer", (json_int_t)ui_space_bytes(parts->space));
}

static void recover_form_free(void *data)
{
    struct recover_form *form = data;

    g_free(form->loaded);
    g_free(form);
}

static GtkTextBuffer *typed_buffer(const struct recover_form *form)
{
    return gtk_text_view_get_buffer(GTK_TEXT_VIEW(form->typed));
}

static void on_typed(struct recover_form *form)
{
    g_clear_pointer(&form->loaded, g_free);
    outcome_clear(form->outcome);
}

static void on_loaded(G_GNUC_UNUSED GObject *source, GAsyncResult *result, void *data)
{
    struct recover_form *form = data;
    g_autoptr(GError) error = NULL;

    gtk_text_buffer_set_text(typed_buffer(form), "", 0);
    g_free(form->loaded);
    form->loaded = g_task_propagate_pointer(G_TASK(result), &error);
    if (form->loaded)
        outcome_good(form->outcome, _("The file is read."));
    else
        outcome_bad(form->outcome, error->message);
}

static void on_file_chosen(void *data, const char *path)
{
    kit_file_load(path, on_loaded, data);
}

static void on_open(struct recover_form *form)
{
    chooser_file(form->typed, _("Open the saved kit"), on_file_chosen, form);
}

static void on_disk_chosen(void *data, const char *path)
{
    const struct recover_form *form = data;
    g_autofree char *inner = disk_partner_folder(path);
    g_autofree char *text =
        g_utf8_make_valid(g_file_test(inner, G_FILE_TEST_IS_DIR) ? inner : path, -1);

    gtk_entry_set_text(GTK_ENTRY(form->contact), text);
}

static void on_find_disk(struct recover_form *form)
{
    chooser_folder(form->typed, _("Choose the disk with your backup"), on_disk_chosen, form);
}

GtkWidget *setup_recover_form(void)
{
    struct recover_form *form = g_new0(struct recover_form, 1);
    const char *typed_title =
        _("Or paste what a phone reads from its QR code. Or type its codes, each with its square "
          "brackets: the key and one partner who is online are enough.");

    form->typed = g_object_new(GTK_TYPE_TEXT_VIEW, "monospace", TRUE, "accepts-tab", FALSE,
                               "wrap-mode", GTK_WRAP_WORD_CHAR, "left-margin", UI_GAP_SMALL,
                               "top-margin", UI_GAP_SMALL, NULL);
    form->outcome = outcome_new();
    form->contact = ui_wide(gtk_entry_new());
    g_signal_connect_swapped(typed_buffer(form), "changed", G_CALLBACK(on_typed), form);

    GtkWidget *open = ui_button(_("_Open the saved kit…"), G_CALLBACK(on_open), form);
    GtkWidget *moved = ui_column(
        UI_GAP,
        ui_text(_("Ask a friend for their contact line, which is on their Partners page. Or show "
                  "Kith where your backup disk is."),
                NULL),
        ui_row(UI_GAP_SMALL, ui_field(_("_Contact line"), form->contact),
               ui_button(_("Choose a _disk…"), G_CALLBACK(on_find_disk), form), NULL),
        NULL);
    GtkWidget *column =
        ui_column(UI_GAP, ui_row(UI_GAP, open, form->outcome, NULL), ui_text(typed_title, NULL),
                  ui_scroller(ui_called(form->typed, _("The kit’s codes")), KIT_PIXELS),
                  ui_expander(_("Have your partners _moved?"), moved), NULL);

    return ui_owning(column, form, recover_form_free);
}

json_t *setup_recover_params(GtkWidget *form)
{
    const struct recover_form *parts = ui_owned(form);
    g_autofree char *contact = trimmed_text(parts->contact);
    g_autofree char *typed = NULL;

    g_object_get(typed_buffer(parts), "text", &typed, NULL);
    return json_pack("{ss so*}", "kit", parts->loaded ? parts->loaded : typed, "from",
                     *contact ? json_pack("[s]", contact) : NULL);
}

/* GtkFileChooserNative, without a nested main loop. */
#include "gui-bridge/chooser.h"

#include "gui-bridge/ui.h"
#include "gui-bridge/words.h"

struct request {
    chooser_fn *chosen;
    void *data;
};

static void on_response(GtkFileChooser *dialog, int response, struct request *request)
{
    g_autofree char *path = gtk_file_chooser_get_filename(dialog);

    if (response == GTK_RESPONSE_ACCEPT && path)
        request->chosen(request->data, path);
    g_free(request);
    g_object_unref(dialog);
}

static void ask(GtkWidget *near, const char *title, GtkFileChooserAction action, const char *name,
                struct request request)
{
    GtkFileChooserNative *dialog = gtk_file_chooser_native_new(
        title, ui_window_of(near), action, name ? _("_Save") : _("_Choose"), _("_Cancel"));

    gtk_file_chooser_set_current_folder(GTK_FILE_CHOOSER(dialog), g_get_home_dir());
    if (name) {
        gtk_file_chooser_set_current_name(GTK_FILE_CHOOSER(dialog), name);
        gtk_file_chooser_set_do_overwrite_confirmation(GTK_FILE_CHOOSER(dialog), TRUE);
    }
    g_signal_connect(dialog, "response", G_CALLBACK(on_response),
                     g_memdup2(&request, sizeof request));
    gtk_native_dialog_set_modal(GTK_NATIVE_DIALOG(dialog), TRUE);
    gtk_native_dialog_show(GTK_NATIVE_DIALOG(dialog));
}

void chooser_folder(GtkWidget *near, const char *title, chooser_fn *chosen, void *data)
{
    ask(near, title, GTK_FILE_CHOOSER_ACTION_SELECT_FOLDER, NULL, (struct request){chosen, data});
}

void chooser_file(GtkWidget *near, const char *title, chooser_fn *chosen, void *data)
{
    ask(near, title, GTK_FILE_CHOOSER_ACTION_OPEN, NULL, (struct request){chosen, data});
}

void chooser_new_file(GtkWidget *near, const char *title, const char *name, chooser_fn *chosen,
                      void *data)
{
    ask(near, title, GTK_FILE_CHOOSER_ACTION_SAVE, name, (struct request){chosen, data});
}

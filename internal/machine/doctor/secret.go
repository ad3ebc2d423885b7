package doctor

import "github.com/dcc-cache/dcc/internal/config"

// Secret warns of a secret that can be guessed. It says nothing of one that this user cannot read.
func (r *Report) Secret(settings config.Listing) {
	file := config.Settings{SecretFile: settings.Value("secret-file")}
	_, secret, _ := file.ReadHosts()
	if secret != nil && config.IsGuessable(secret) {
		r.add("secret", Warning, "Fill "+file.SecretFile+" with `openssl rand -hex 32` and copy it to every machine. Then stop each node, run `dcc rekey`, and start it again.",
			"The cluster's secret can be guessed. Whoever reaches the peer port can try guesses unseen, join, and put documents into every member's cache.")
	}
}

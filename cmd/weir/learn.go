package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"weir/config"
	"weir/internal/command/envoybin"
	"weir/internal/command/learn"
	"weir/internal/command/policyfile"
)

// A lesson is one use of weir learn.
type lesson struct {
	cmd                      *cobra.Command
	target                   learn.Target
	proxy                    learn.Proxy
	accounts, output, verify string
	headers                  []string
	variables                policyFlags
}

func newLearnCommand() *cobra.Command {
	var l lesson
	cmd := &cobra.Command{
		Use:   "learn URL --accounts FILE",
		Short: "Write a lockout from your application's own login, and prove it in a local Envoy",
		Long: fmt.Sprintf(`Try your own application's login with two test accounts, write a lockout from its answers, and prove that in a local Envoy.

URL is the page with the form, or with --data or --basic the place that takes the password. It gets at most %d requests, one at
a time, and no other host gets any. No password or cookie is printed or written.`, learn.MaxRequests),
		Example: `  weir learn http://127.0.0.1:3000/user/login --accounts accounts.txt -o policy.yaml
  weir learn http://127.0.0.1:8000/token --accounts accounts.txt --data '{"user": "{account}", "pass": "{password}"}'
  weir learn http://127.0.0.1:3000/api/v1/user --accounts accounts.txt --basic
  weir learn http://127.0.0.1:3000/user/login --accounts accounts.txt --verify policy.yaml`,
		Args: argCount(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			l.cmd, l.target.URL = cmd, args[0]
			return l.run()
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&l.accounts, "accounts", "", "a `file` with two of your own test accounts, one name:password to a line")
	flags.StringVarP(&l.output, "output", "o", "", "write the policy to this new `file`, and its tests beside it (default: print the policy)")
	flags.StringVarP(&l.target.Template, "data", "d", "", "post this JSON or form `template`, with {account} and {password} in it")
	flags.StringVar(&l.target.Page, "page", "", "load this `URL` before --data is sent, for its cookies and for each {token:NAME} in --data or --header")
	flags.BoolVar(&l.target.IsBasic, "basic", false, "log in with Basic authentication")
	flags.StringArrayVarP(&l.headers, "header", "H", nil, "send this `NAME: VALUE` with every request; repeatable")
	flags.StringVar(&l.verify, "verify", "", "write nothing, and prove the policy in this `file`")
	flags.StringArrayVar(&l.variables.env, "env", nil, "set a variable of the policy to verify, as `NAME=VALUE`; repeatable")
	flags.StringVar(&l.proxy.Weir.Module.Location, "wasm", "", "the `path` of weir.wasm (default: the one installed with this command)")
	return cmd
}

func (l *lesson) run() error {
	ctx, _, release := stopSignals(l.cmd.Context())
	defer release()
	// All that can fail without the application comes before its first request.
	login, err := l.readLogin()
	if err != nil {
		return err
	}
	policy, err := l.readPolicy()
	if err != nil {
		return err
	}
	if l.proxy.Weir.Module.Location, err = locateModule(l.proxy.Weir.Module); err != nil {
		return err
	}
	if l.proxy.Binary, err = envoybin.Find(ctx, envoybin.Newest, l.cmd.ErrOrStderr()); err != nil {
		return err
	}

	report := l.cmd.OutOrStdout()
	if l.printsPolicy() {
		report = l.cmd.ErrOrStderr()
	}
	fmt.Fprintf(report, "This sends at most %d requests to %s, one at a time. Some have wrong passwords for the two accounts.\n", learn.MaxRequests, login.Origin())
	survey, err := login.Survey(ctx, report, policy)
	if err != nil {
		return err
	}
	var draft *learn.Draft
	if policy == nil {
		if draft, err = survey.Draft(ctx); err != nil {
			return err
		}
		policy, l.proxy.Weir.Policy = draft.Compiled, draft.File.JSON
	}
	if err := survey.Prove(ctx, policy, l.proxy); err != nil {
		return err
	}
	fmt.Fprintf(report, "\nThe lockout holds for this login, after %d requests. weir learn cannot know\n  - %s\n", login.Sent(), strings.Join(survey.Unknowns(), "\n  - "))
	if draft == nil {
		return nil
	}
	return l.deliver(draft, report)
}

func (l *lesson) printsPolicy() bool { return l.verify == "" && (l.output == "" || l.output == "-") }

func (l *lesson) readLogin() (*learn.Login, error) {
	switch {
	case l.accounts == "":
		return nil, errors.New("want --accounts FILE, with two of your own test accounts, one name:password to a line")
	case l.target.IsBasic && l.target.Template != "":
		return nil, errors.New("give --data or --basic, not both")
	case l.verify != "" && l.output != "":
		return nil, errors.New("--verify writes no policy, so it takes no --output")
	case l.verify == "" && l.variables.env != nil:
		return nil, errors.New("--env needs --verify")
	}
	if err := checkStdinOnce([]string{l.accounts, l.verify}); err != nil {
		return nil, err
	}
	name, data, err := readInput(l.cmd, l.accounts, config.MaxPolicyBytes)
	if err != nil {
		return nil, err
	}
	if l.target.Accounts, err = learn.ParseAccounts(name, data); err != nil {
		return nil, err
	}
	l.target.Header = http.Header{}
	for _, header := range l.headers {
		name, value, found := strings.Cut(header, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, errors.New("--header: want NAME: VALUE")
		}
		l.target.Header.Add(name, strings.TrimSpace(value))
	}
	return learn.NewLogin(l.target)
}

// readPolicy returns the one to verify. Without one, it makes sure that a new one can be written.
func (l *lesson) readPolicy() (*config.Policy, error) {
	weir := &l.proxy.Weir
	weir.HoldHeaders, weir.LookupEnv = true, os.LookupEnv
	switch {
	case l.printsPolicy():
		return nil, nil
	case l.verify == "":
		return nil, cmp.Or(checkNewYAML(l.output), checkNewYAML(testsBeside(l.output)))
	}
	policy, err := l.variables.load(l.cmd, l.verify)
	if err != nil {
		return nil, err
	}
	weir.Policy = policy.file.JSON
	weir.Env, err = policyfile.Variables(l.variables.env)
	return policy.Policy, err
}

func (l *lesson) deliver(draft *learn.Draft, report io.Writer) error {
	if l.printsPolicy() {
		fmt.Fprintln(report)
		_, err := io.WriteString(l.cmd.OutOrStdout(), draft.Policy)
		return err
	}
	tests := testsBeside(l.output)
	if err := writeNewYAML(l.output, draft.Policy); err != nil {
		return err
	}
	if err := writeNewYAML(tests, draft.Tests); err != nil {
		return err
	}
	_, err := fmt.Fprintf(report, "\nWrote %s and %s. Next: weir test %[1]s\n", l.output, tests)
	return err
}

package server

import "github.com/dsm-cluster/dsm/httpapi"

// adminRoutes serves the operator's commands.
func adminRoutes(p *parts) []httpapi.Route {
	return httpapi.AdminRoutes(p.node, p.keys.Check)
}
